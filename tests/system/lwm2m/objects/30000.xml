<?xml version="1.0" encoding="UTF-8"?>
<LWM2M xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:noNamespaceSchemaLocation="http://openmobilealliance.org/tech/profiles/LWM2M-v1_1.xsd">
  <Object ObjectType="MODefinition">
    <Name>Sampler</Name>
    <Description1>A resource of each kind.</Description1>
    <ObjectID>30000</ObjectID>
    <ObjectURN>urn:oma:lwm2m:x:30000</ObjectURN>
    <LWM2MVersion>1.1</LWM2MVersion>
    <ObjectVersion>1.0</ObjectVersion>
    <MultipleInstances>Multiple</MultipleInstances>
    <Mandatory>Optional</Mandatory>
    <Resources>
      <Item ID="1">
        <Name>Text</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="2">
        <Name>Count</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Integer</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="3">
        <Name>Total</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Unsigned Integer</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="4">
        <Name>Level</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Float</Type><RangeEnumeration/><Units>m</Units><Description/>
      </Item>
      <Item ID="5">
        <Name>Flag</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Boolean</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="6">
        <Name>Blob</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Opaque</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="7">
        <Name>Since</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Time</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="8">
        <Name>Partner</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Objlnk</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="9">
        <Name>Codes</Name><Operations>RW</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Integer</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="10">
        <Name>Secret</Name><Operations>W</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="11">
        <Name>Run</Name><Operations>E</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type></Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="12">
        <Name>Serial</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>Integer</Type><RangeEnumeration/><Units/><Description/>
        <Dynamic>false</Dynamic>
      </Item>
      <Item ID="13">
        <Name>Mode</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Optional</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
        <Dynamic>true</Dynamic>
      </Item>
    </Resources>
    <Description2/>
  </Object>
</LWM2M>
