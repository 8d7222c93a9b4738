<?xml version="1.0" encoding="UTF-8"?>
<LWM2M xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:noNamespaceSchemaLocation="http://openmobilealliance.org/tech/profiles/LWM2M.xsd">
  <Object ObjectType="MODefinition">
    <Name>Meter</Name>
    <Description1>An object that is dynamic as a whole.</Description1>
    <ObjectID>30001</ObjectID>
    <ObjectURN>urn:oma:lwm2m:x:30001</ObjectURN>
    <LWM2MVersion>1.0</LWM2MVersion>
    <ObjectVersion>1.0</ObjectVersion>
    <MultipleInstances>Single</MultipleInstances>
    <Mandatory>Optional</Mandatory>
    <Dynamic>true</Dynamic>
    <Resources>
      <Item ID="0">
        <Name>Power</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Mandatory</Mandatory>
        <Type>Float</Type><RangeEnumeration/><Units>W</Units><Description/>
      </Item>
      <Item ID="1">
        <Name>Tariff</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
      </Item>
    </Resources>
    <Description2/>
  </Object>
</LWM2M>
